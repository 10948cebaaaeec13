"""What every route shares: access, errors, the OpenAPI document, metrics and the socket."""
