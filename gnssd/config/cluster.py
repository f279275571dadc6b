"""The `cluster` section."""

from __future__ import annotations

from typing import Annotated, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, SecretStr, model_validator

from gnssd.config.schema import NearbyPath, Section, fault_at
from gnssd.config.source import CredentialName, CredentialsConfig
from gnssd.config.values import Endpoint, StationName
from gnssd.core.address import parse_broker

Role = Literal["worker", "network"]
_Servers = Annotated[
    tuple[Annotated[str, AfterValidator(parse_broker)], ...],
    BeforeValidator(lambda given: [given] if isinstance(given, str) else given),
    Field(min_length=1),
]


class NodeConfig(Section):
    """What one node has in place of the shared settings."""

    role: Role | None = None
    directory: NearbyPath | None = None
    http_listen: Endpoint | None = None
    caster_listen: Endpoint | None = None
    caster_tls_listen: Endpoint | None = None
    download: bool = True


class ClusterConfig(CredentialsConfig):
    name: StationName = "gnssd"
    servers: _Servers = ("nats://127.0.0.1:4222",)
    token: SecretStr | None = None
    token_file: NearbyPath | None = None
    token_env: str | None = None
    token_credential: CredentialName | None = None
    creds_file: NearbyPath | None = None
    certificate_file: NearbyPath | None = None
    key_file: NearbyPath | None = None
    node: StationName | None = None
    role: Role = "worker"
    nodes: dict[StationName, NodeConfig] = Field(default={})
    lease_s: Annotated[float, Field(ge=2, le=600)] = 15
    replay_h: Annotated[float, Field(ge=0.5, le=48)] = 6
    buffer_mb: Annotated[float, Field(gt=0, le=10_000)] = 64
    replicas: Annotated[int, Field(ge=1, le=5)] = 1

    def role_of(self, node: str) -> Role:
        return self.nodes.get(node, NodeConfig()).role or self.role

    @model_validator(mode="after")
    def _one_login(self) -> Self:
        others = [key for key, value in self if key.startswith(("token", "creds")) and value]
        if len(given := [*self.password_keys, *others]) > 1:
            raise fault_at(given[1], f"{given[0]} is given too: keep one of them")
        if self.password_keys and not self.username:
            raise fault_at(given[0], "needs a username (or write token for password)")
        if self.username and not self.password_keys:
            raise fault_at("username", "needs a password")
        if self.key_file and not self.certificate_file:
            raise fault_at("key_file", "needs a certificate_file")
        return self
