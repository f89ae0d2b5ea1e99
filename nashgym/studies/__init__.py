"""What users run: attack, simplify, train, stress, harden and sweep."""
