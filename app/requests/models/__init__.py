"""One pydantic model for the input of each route. OpenAPI comes from them."""
