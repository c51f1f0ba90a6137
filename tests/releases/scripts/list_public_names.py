"""Print what a package offers, one fact on each line, so that two versions can be compared as sets of lines.

Usage: python list_public_names.py PACKAGE
"""

import dataclasses
import importlib
import inspect
import sys


def print_parameters(name, function):
    for position, parameter in enumerate(inspect.signature(function).parameters.values()):
        if parameter.kind == parameter.VAR_KEYWORD:
            # These are the options of the processes. They may become named parameters, and the calls cover them.
            continue
        print(f"{name} takes {parameter.name}")
        if parameter.kind == parameter.POSITIONAL_OR_KEYWORD:
            print(f"{name} takes {parameter.name} at position {position}")
        if parameter.default is not parameter.empty:
            print(f"{name} does not require {parameter.name}")


def print_class(name, cls, public_names):
    for base in cls.__mro__[1:]:
        if base.__module__ == "builtins" or base.__name__ in public_names:
            print(f"{name} is a {base.__name__}")
    if dataclasses.is_dataclass(cls):
        for field in dataclasses.fields(cls):
            print(f"{name} has the field {field.name}")
    for method, function in inspect.getmembers(cls, inspect.isfunction):
        if method == "__array__" or not method.startswith("_"):
            print_parameters(f"{name}.{method}", function)


def main(package_name):
    package = importlib.import_module(package_name)
    for name in package.__all__:
        print(f"{name} is public")
        value = getattr(package, name)
        if inspect.isclass(value):
            print_class(name, value, package.__all__)
        elif callable(value):
            print_parameters(name, value)


if __name__ == "__main__":
    main(*sys.argv[1:])
