"""Where alerts go. An address may hold a secret, so only this section and the sender see it."""

import re
import shlex
import zlib
from typing import Annotated, Any

from pydantic import Field, field_serializer, field_validator

from piazzi.ephemeris.errors import InputError
from piazzi.flows.config.document import Text
from piazzi.flows.config.fitting import Section

HIDDEN = "(hidden)"
VARIABLE = re.compile(r"\$\{(\w+)\}")
_BARE_VARIABLE = re.compile(r"^\$(\w+)$")
_PASSWORD = re.compile(r":[^/@]*@")
_HEAD = re.compile(rf"\w+://|{VARIABLE.pattern}")


class Notify(Section):
    """Bare addresses stand for `urls`."""

    urls: tuple[str, ...] = Field(default=(), repr=False)
    """Apprise's addresses of mail, chat or webhooks. ${NAME} is taken from the environment."""
    command: str | None = Field(default=None, repr=False)
    """A shell command, which reads the new items as JSON lines."""
    retries: Annotated[int, Field(ge=0)] = 2
    """How often to try a failed delivery again at once. The next run tries again in any case."""
    retry_seconds: Annotated[float, Field(ge=0, le=3600)] = 5.0
    """The pause before that."""

    @field_validator("command", mode="before")
    @classmethod
    def _from_words(cls, given: Any) -> Any:
        is_words = isinstance(given, list) and all(isinstance(word, Text) for word in given)
        return shlex.join(given) if is_words else given

    @field_validator("urls")
    @classmethod
    def _check(cls, urls: tuple[str, ...]) -> tuple[str, ...]:
        urls = tuple(_BARE_VARIABLE.sub(r"${\1}", url) for url in urls)
        for number, url in enumerate(urls, 1):
            if not _HEAD.match(url):
                raise InputError(
                    f"Address {number} must start with a scheme, such as mailto:// or json://, "
                    "or with ${NAME} for a variable of the environment."
                )
        return urls

    @field_serializer("urls")
    def _hide_urls(self, _: object) -> list[str]:
        return [f"{head}{HIDDEN}" if head.endswith("/") else head for head in self._heads()]

    @field_serializer("command")
    def _hide_command(self, command: str | None) -> str | None:
        return command and HIDDEN

    def targets(self) -> dict[str, str]:
        """Each address under its `alias`."""
        heads = (head.removesuffix("://") for head in self._heads())
        return {alias(head, url): url for head, url in zip(heads, self.urls, strict=True)}

    def _heads(self) -> list[str]:
        return [head[0] for head in map(_HEAD.match, self.urls) if head]


def alias(head: str, target: str) -> str:
    """Its name in the store. Sixteen bits tell targets apart, and are too few to tell a secret."""
    mark = zlib.crc32(ascii(_PASSWORD.sub("@", target)).encode()) % 2**16
    return head if head == target else f"{head} #{mark:04x}"
