"""Terms that are each valid, but that their coefficient or an infinite lattice rules out."""

import math
from collections.abc import Mapping, Sequence

from tngibbs.errors import InputError
from tngibbs.models.term_keys import parse_key
from tngibbs.models.terms import Term

_INFINITE_CHAIN_SPAN = 3  # sites


def check_terms(terms: Sequence[Term]) -> None:
    for term in terms:
        if term.law is None:
            continue
        key = parse_key(term.key)
        if key.length != 2 or key.where or key.sites is not None:
            raise InputError(
                f"model.terms: '{term.key}' cannot take a power law, which goes on all pairs "
                "within its range. Use a key of two letters, such as 'zz'."
            )
        for name, coefficient in term.coefficients.items():
            if isinstance(coefficient, tuple):
                raise InputError(f"model: the power law '{name}' takes no list. Give one number.")


def check_infinite(lattice: str, terms: Sequence[Term]) -> None:
    if lattice not in ("chain", "square"):
        raise InputError("Only chains and square lattices can be infinite. Give model.size.")
    for term in terms:
        key = parse_key(term.key)
        varies = any(isinstance(c, tuple | Mapping) for c in term.coefficients.values())
        if varies or key.sites is not None:
            raise InputError(
                "An infinite lattice is uniform: it takes no lists of coefficients, no disorder, "
                "no terms on named sites and no constant. Remove them, or give a finite model.size."
            )
        span = 1 + key.shell if key.shell else key.length
        if term.law:
            span = 1 + math.floor(term.law.reach)
        if lattice == "square" and (span > 2 or term.law):
            raise InputError(
                "An infinite square lattice takes terms on sites and on bonds, and no power law. "
                "Use a large torus."
            )
        if span > _INFINITE_CHAIN_SPAN:
            raise InputError(
                f"An infinite chain takes terms of up to {_INFINITE_CHAIN_SPAN} sites. Use a long "
                "ring."
            )
        if term.law and term.law.power <= 1:
            raise InputError(
                "On an infinite chain, a power of 1 or less has an infinite tail past any range. "
                "Write the terms by shell, as in 'zz@2'."
            )
