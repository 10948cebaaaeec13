"""Puts the HTTP application together."""

from importlib.metadata import version

from fastapi import FastAPI
from fastapi_offline import FastAPIOffline
from starlette.datastructures import MutableHeaders
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from app.backend.services import Services
from app.http.access import AccessControl
from app.http.errors import handle_errors
from app.http.openapi import describe
from app.routes import dashboard, fits, health, history, imports, jobs, problems, studies, trials

_DESCRIPTION = """\
Submit a constrained nonlinear problem as JSON, follow its progress, and read the answer.
Errors are RFC 9457 problem documents.
"""


class _DefaultHeaders:
    """Keeps a browser from taking a user's text for markup, and from showing a stale job."""

    def __init__(self, app: ASGIApp) -> None:
        self._app = app

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        async def send_with_headers(message: Message) -> None:
            if message["type"] == "http.response.start":
                headers = MutableHeaders(scope=message)
                headers["X-Content-Type-Options"] = "nosniff"
                headers["X-Frame-Options"] = "DENY"
                headers.setdefault("Cache-Control", "no-store")
            await send(message)

        await self._app(scope, receive, send_with_headers)


def create_api(services: Services) -> FastAPI:
    api = FastAPIOffline(
        title="CPSO",
        version=version("cpso"),
        description=_DESCRIPTION,
        redoc_url=None,
        telemetry={"tracing": False, "metrics": False, "logs": False},
        swagger_ui_parameters={"validatorUrl": None},
        generate_unique_id_function=lambda route: route.name,
        lifespan=lambda _: services.running(),
    )
    api.state.services = services
    # Routes are tried in order, and polls are the commonest request.
    for routes in (history, trials, jobs, fits, studies, problems, imports, health):
        api.include_router(routes.router)
    dashboard.add_to(api)
    handle_errors(api)
    api.add_middleware(AccessControl, config=services.config)
    api.add_middleware(_DefaultHeaders)
    describe(api, needs_key=bool(services.config.api_keys))
    return api
