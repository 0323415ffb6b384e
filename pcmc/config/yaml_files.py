"""Experiment files, read without YAML 1.1's base 60 and octal: there 5:8 is 308, and 010 is 8."""

import contextlib
import dataclasses
import re
from collections.abc import Iterator
from pathlib import Path

import yaml
from hydra._internal.core_plugins import file_config_source
from hydra._internal.sources_registry import SourcesRegistry
from hydra.core.plugins import Plugins
from hydra.plugins.config_source import ConfigResult
from omegaconf import OmegaConf

from pcmc.errors import InputError

_OTHER_BASE = re.compile(r"[-+]?(0[\d_]+|\d[\d_]*(:\d+)+(\.[\d_]*)?)")


@contextlib.contextmanager
def decimal_yaml() -> Iterator[None]:
    """Within it, Hydra reads such a value in a file as it does on the command line: as text."""
    Plugins.instance()  # It registers Hydra's own sources.
    sources = SourcesRegistry.instance().types
    original, sources["file"] = sources["file"], FileConfigSource
    try:
        yield
    finally:
        sources["file"] = original


# It must keep the name of Hydra's class, or a launcher's job fails to register that one.
class FileConfigSource(file_config_source.FileConfigSource):
    def load_config(self, config_path: str) -> ConfigResult:
        path = Path(self.path, self._normalize_file_name(config_path))
        try:
            result = super().load_config(config_path)
        except UnicodeDecodeError:
            raise InputError(f"{path} is not UTF-8 text; save it as that") from None
        except yaml.YAMLError as error:
            reason = " ".join(str(error).split())
            raise InputError(f"{path.name} is not valid YAML ({reason}); correct it") from None
        text = path.read_text("utf-8")
        quoted = _quote_other_bases(text)
        if quoted == text:
            return result
        return dataclasses.replace(result, config=OmegaConf.create(quoted))


def _quote_other_bases(text: str) -> str:
    for token in reversed(list(yaml.scan(text))):
        is_unquoted = isinstance(token, yaml.ScalarToken) and token.plain
        if is_unquoted and _OTHER_BASE.fullmatch(token.value):
            start, end = token.start_mark.index, token.end_mark.index
            text = f"{text[:start]}'{token.value}'{text[end:]}"
    return text
