"""For MkDocs, whose Markdown does not know a code block's `title=`."""

import re


def on_page_markdown(markdown: str, **_: object) -> str:
    return re.sub(r"^```(\w+) title=(\S+)$", r"Save this as `\2`:\n\n```\1", markdown, flags=re.M)
