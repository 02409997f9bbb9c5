"""Whether this process is the command line's, in which nobody else's code runs."""

_claims: list[bool] = []


def claim_process() -> None:
    _claims.append(True)


def owns_process() -> bool:
    return bool(_claims)
