"""Text from files, devices and users, made fit for a terminal, a node's log or a picture."""

import re

_LOGIN = re.compile(r'(?<=://)[^\s:]*:(?:(?!://).){0,500}(?=@)')


def printable(text: str) -> str:
    """Return text with its control characters written out, so that it steers nothing."""
    if text.isprintable():
        return text
    return ''.join(c if c.isprintable() else repr(c)[1:-1] for c in text)


def shown(message: str) -> str:
    """Return a message of one or more lines as printable text, with no password of a URL."""
    return '\n'.join(printable(_LOGIN.sub('***', line)) for line in message.split('\n'))
