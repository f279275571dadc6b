"""The configuration file's keys, a module a section. docs/reference/configuration.md explains them."""

from gnssd.config.root import Config

__all__ = ["Config"]
