def normalised(claims):
    return claims / claims.sum() if claims.any() else claims
