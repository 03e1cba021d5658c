"""Changes to what the site's reference reads from the source. zensical.toml names this file."""

import re

import griffe

MANUAL_PAGE = re.compile(r"docs/(\w+\.md)")
DOCTEST = re.compile(r"^( *)>>> .*(?:\n *\S.*)*", re.MULTILINE)  # up to the next blank line


class TidyReference(griffe.Extension):
    def on_instance(self, *, obj, **_):
        if not obj.docstring:
            return
        # Markdown would read `>>>` as three quotations.
        text = DOCTEST.sub(r"\1```pycon\n\g<0>\n\1```", obj.docstring.value)
        obj.docstring.value = MANUAL_PAGE.sub(r"[\g<0>](../\1)", text)

    def on_function_instance(self, *, func, **_):
        """Show the default level as the number that `help` shows."""
        for parameter in func.parameters:
            if str(parameter.default).endswith("DEFAULT_LEVEL"):
                parameter.default = "0.95"

    def on_class_members(self, *, cls, **_):
        """Users only pass a `Method` on or call it. Its members serve the package."""
        if cls.name == "Method":
            cls.members.clear()
