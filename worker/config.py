"""Everything that an operator can set. Each field is read from CPSO_<ITS NAME>."""

import re
from typing import Annotated, Any, Literal

from pydantic import (
    BeforeValidator,
    Field,
    SecretStr,
    ValidationError,
    ValidationInfo,
    field_validator,
)
from pydantic_settings import BaseSettings, NoDecode, SettingsConfigDict
from redis.connection import parse_url
from standardwebhooks import Webhook

from cpso.schema.fields import AnyCase
from cpso.schema.limits import Limits


class CannotStart(Exception):
    """The message is one line that tells the operator what to change."""


def _split(value: Any) -> Any:
    if not isinstance(value, str):
        return value
    return [part.strip() for part in value.split(",") if part.strip()]


_NEW_SECRET = "`echo whsec_$(openssl rand -base64 32)`"

CommaSeparated = BeforeValidator(_split)
Count = Annotated[int, Field(ge=1)]
Amount = Annotated[float, Field(gt=0, le=1e9)]


class Config(BaseSettings):
    model_config = SettingsConfigDict(env_prefix="CPSO_", env_ignore_empty=True, frozen=True)

    redis_url: SecretStr | None = None
    """redis://, rediss:// or unix://. Without it, `cpso serve` starts a server of its own."""

    api_keys: Annotated[list[SecretStr], NoDecode, CommaSeparated] = []
    """With any, /v1 needs one as a bearer token, and each key sees only its own work."""
    metrics_key: SecretStr | None = None
    """With it, /metrics needs it as a bearer token."""
    allow_anonymous: bool = False
    """Lets the API listen beyond loopback without keys."""
    allowed_hosts: Annotated[list[str], NoDecode, CommaSeparated] = []
    """Without keys: the host names, besides localhost and IP addresses, that may reach /v1."""
    root_path: str = ""
    """The path under which a proxy serves the API, and which it strips from each request."""

    webhook_secret: SecretStr | None = None
    """Signs the webhooks: whsec_ and then base64."""
    webhook_hosts: Annotated[list[str], NoDecode, CommaSeparated] = []
    """The hosts that webhooks may go to, each with or without a port."""
    webhook_timeout_seconds: Amount = 15
    """How long a receiver has to answer."""
    webhook_retry_seconds: Amount = 86_400
    """For how long after its end a job's webhook is tried."""

    max_body_mb: Amount = 64
    max_nesting: Annotated[int, Field(ge=12, le=Limits.nesting)] = Limits.nesting
    """Of brackets, in a JSON body and in an expression."""
    max_variables: Count = Limits.variables
    max_constraints: Count = Limits.constraints
    max_terms: Count = Limits.terms
    max_swarm_cells: Count = Limits.swarm_cells
    max_expression_length: Count = Limits.expression_length
    max_time_limit: Amount = 3600
    """Seconds. If it is under the default time limit, it also becomes the default."""
    max_queued_jobs: Count = 5000
    """For each key. Direct jobs and the jobs of studies are counted separately."""
    max_stored_mb: Amount | None = None
    """For each key, results to come included. Unset, it is a share of Redis's memory limit."""
    max_study_jobs: Count = 2000
    max_trials: Count = 100_000
    """For one job with outputs."""
    max_idle_days: Amount = 7
    """A job with outputs that hears from no evaluator for this long ends with its best point."""
    max_check_seconds: Amount = 60
    """For validating, evaluating or planning one request."""
    checkers: Count = 4
    """The most processes that an API process uses for that."""

    max_memory_mb: Amount = 4096
    """Resident memory of one solver process and its children."""
    overrun_seconds: Amount = 5
    """How long past its time limit a solver may be before it is killed."""
    max_attempts: Count = 3
    lease_seconds: Annotated[Amount, Field(ge=3)] = 10
    """How long a silent worker keeps its jobs."""
    retention_days: Amount = 30
    """How long a finished job or study is kept."""

    log_level: Annotated[Literal["debug", "info", "warning", "error"], AnyCase] = "info"
    log_format: Annotated[Literal["auto", "json", "text"], AnyCase] = "auto"
    """`auto` is text on a terminal, and JSON elsewhere."""

    @field_validator("redis_url")
    @classmethod
    def _is_a_redis_url(cls, url: SecretStr | None) -> SecretStr | None:
        if url is not None:
            try:
                parse_url(url.get_secret_value())
            except ValueError:
                raise ValueError("write it like redis://localhost:6379/0") from None
        return url

    @field_validator("root_path")
    @classmethod
    def _is_a_path(cls, path: str) -> str:
        if not re.fullmatch(r"[\w./~-]*", path, re.ASCII):
            raise ValueError("write it like /optimizer")
        return f"/{path.strip('/')}".rstrip("/")

    @field_validator("webhook_secret")
    @classmethod
    def _can_sign(cls, secret: SecretStr | None) -> SecretStr | None:
        if secret is not None:
            try:
                Webhook(secret.get_secret_value())
            except Exception:  # the library has no one class for a secret that it cannot use
                raise ValueError(f"make one with {_NEW_SECRET}") from None
        return secret

    @field_validator("webhook_hosts")
    @classmethod
    def _have_a_secret(cls, hosts: list[str], known: ValidationInfo) -> list[str]:
        if hosts and not known.data.get("webhook_secret"):
            raise ValueError(f"it needs CPSO_WEBHOOK_SECRET. Make one with {_NEW_SECRET}")
        return hosts

    @property
    def store_url(self) -> str:
        if self.redis_url is None:
            raise CannotStart(
                "Set CPSO_REDIS_URL, such as redis://localhost:6379/0, or use `cpso serve`, "
                "which brings its own Redis."
            )
        return self.redis_url.get_secret_value()

    @property
    def limits(self) -> Limits:
        return Limits(
            variables=self.max_variables,
            constraints=self.max_constraints,
            terms=self.max_terms,
            swarm_cells=self.max_swarm_cells,
            expression_length=self.max_expression_length,
            nesting=self.max_nesting,
            time_limit=self.max_time_limit,
        )


def load_config() -> Config:
    try:
        return Config()
    except ValidationError as error:
        # Pydantic's own message would quote the value, which may be a secret.
        fault = error.errors()[0]
        reason = fault["msg"].removeprefix("Value error, ")
        raise CannotStart(f"CPSO_{str(fault['loc'][0]).upper()} is not valid: {reason}.") from None
