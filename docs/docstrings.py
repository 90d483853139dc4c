"""For the API reference. Our docstrings give each argument's meaning where NumPy's give its type."""

import re

import griffe


class ArgumentLists(griffe.Extension):
    def on_instance(self, *, obj: griffe.Object, **_: object) -> None:
        if obj.docstring:
            text = re.sub(r"^(?:Parameters|Attributes)\n-+\n", "", obj.docstring.value, flags=re.MULTILINE)
            obj.docstring.value = re.sub(r"^([\w, ]+) : ", r"- **\1**: ", text, flags=re.MULTILINE)
