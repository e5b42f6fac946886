"""Make the site show these numpydoc forms properly: shared lines, choices and references."""

import re

import griffe

_SHARED = re.compile(r"^(\w+(?:, \w+)+)\n((?: {4}.*\n)+)", re.MULTILINE)


class NumpydocStyle(griffe.Extension):
    def on_instance(self, *, obj, **kwargs):
        if obj.docstring is None:
            return
        # griffe would give all the names on one line the type and the default of the first.
        text = _SHARED.sub(
            lambda found: "".join(f"{name}\n{found[2]}" for name in found[1].split(", ")),
            obj.docstring.value,
        )
        # It would also read "two-stage" and array-like as subtractions, if they parsed as Python.
        text = text.replace("array-like", "array\N{NON-BREAKING HYPHEN}like")
        text = re.sub(r'^(\w+ : )\{(".*")\}', r"\1one of \2", text, flags=re.MULTILINE)
        text = re.sub(r"^\.\. \[(\d+)\]", r"\1.", text, flags=re.MULTILINE)
        before, title, after = text.partition("See Also\n--------\n")
        links, gap, rest = after.partition("\n\n")
        links = re.sub(r"^(.+?) : ", r"- `\1`: ", links, flags=re.MULTILINE)
        obj.docstring.value = before + title + links + gap + rest
