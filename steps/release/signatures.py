"""Signing an approval with an SSH key, and checking the signature."""

import base64
import getpass
import sys
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from cryptography.exceptions import InvalidSignature, UnsupportedAlgorithm
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec, ed25519, padding, rsa

from ...errors import InputError


def check_public_keys(approvers: Mapping[str, str]) -> None:
    seen: dict[Any, str] = {}
    for name, line in approvers.items():
        try:
            _list_scheme(serialization.load_ssh_public_key(line.encode()))
        except (ValueError, UnsupportedAlgorithm):
            raise ValueError(
                f"approvers.{name} is not an Ed25519, ECDSA or RSA public key. Paste the one line "
                "of a file such as id_ed25519.pub"
            ) from None
        if (first := seen.setdefault(line.split()[1], name)) != name:
            raise ValueError(f"approvers {first} and {name} share a key. Give each their own")


def load_private_key(path: Path) -> Any:
    """On a terminal, ask for the passphrase of a key that has one."""
    content = path.read_bytes()
    try:
        try:
            return serialization.load_ssh_private_key(content, None)
        except TypeError:
            if not sys.stdin.isatty():
                raise InputError(f"{path}: it has a passphrase. Approve from a terminal.") from None
            passphrase = getpass.getpass(f"Passphrase for {path}: ")
            return serialization.load_ssh_private_key(content, passphrase.encode())
    except (ValueError, TypeError, UnsupportedAlgorithm):
        raise InputError(
            f"{path}: not an OpenSSH private key, or the passphrase is wrong. Give the file that "
            "ssh-keygen wrote, without .pub."
        ) from None


def sign_statement(private_key: Any, statement: bytes) -> str:
    signature = private_key.sign(statement, *_list_scheme(private_key.public_key()))
    return base64.b64encode(signature).decode()


def is_signed_by(public_line: str, statement: bytes, signature: str | None) -> bool:
    try:
        key: Any = serialization.load_ssh_public_key(public_line.encode())
        key.verify(base64.b64decode(signature or ""), statement, *_list_scheme(key))
    except (InvalidSignature, ValueError):
        return False
    return True


def _list_scheme(public_key: object) -> tuple[Any, ...]:
    """The further arguments with which this kind of key signs and verifies."""
    if isinstance(public_key, ed25519.Ed25519PublicKey):
        return ()
    if isinstance(public_key, ec.EllipticCurvePublicKey):
        return (ec.ECDSA(hashes.SHA256()),)
    if isinstance(public_key, rsa.RSAPublicKey):
        return (padding.PKCS1v15(), hashes.SHA256())
    raise ValueError("this kind of key is not supported")
