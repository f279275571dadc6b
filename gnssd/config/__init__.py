"""The configuration file's keys, a module a section. docs/configuration.md explains them."""

from gnssd.config.root import Config

__all__ = ["Config"]
