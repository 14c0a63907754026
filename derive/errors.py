"""The errors and warnings of Sojourn. Every message names a cause and a remedy."""


class SojournError(Exception):
    """The base of every error that Sojourn raises.

    Examples
    --------
    >>> import sojourn as sj
    >>> try:
    ...     sj.SDE("x +")
    ... except sj.SojournError as error:
    ...     print(type(error).__name__)
    InputError
    """


class InputError(SojournError, ValueError):
    """Text, a value, an option or a file that cannot be used as given.

    Examples
    --------
    >>> import sojourn as sj
    >>> sj.parse("9^9^9^9")
    Traceback (most recent call last):
    derive.errors.InputError: ...too large...
    """


class ModelError(SojournError, ValueError):
    """A question that has no answer for this model, or none by this method.

    Examples
    --------
    >>> import sojourn as sj
    >>> sj.SDE("t - x").scale()
    Traceback (most recent call last):
    derive.errors.ModelError: ...depends on time...
    """


class AccuracyError(SojournError, ArithmeticError):
    """A number that could not be computed to its tolerance.

    Examples
    --------
    >>> import sojourn as sj
    >>> issubclass(sj.AccuracyError, sj.SojournError)
    True
    """


class SojournWarning(UserWarning):
    """The base of every warning that Sojourn gives.

    Examples
    --------
    >>> import warnings, sojourn as sj
    >>> with warnings.catch_warnings():
    ...     warnings.simplefilter("error", sj.SojournWarning)  # stop at any doubtful number
    """


class AccuracyWarning(SojournWarning):
    """A number was returned, but it overflowed or missed its tolerance.

    Examples
    --------
    >>> import warnings, sojourn as sj
    >>> with warnings.catch_warnings():
    ...     warnings.simplefilter("error", sj.AccuracyWarning)
    """


class RegimeWarning(SojournWarning):
    """An approximation was used where it is not known to hold.

    Examples
    --------
    >>> import warnings, sojourn as sj
    >>> with warnings.catch_warnings():
    ...     warnings.simplefilter("ignore", sj.RegimeWarning)  # to map an approximation's error
    """
