from ...codegen.rendering import ScalarFunction  # noqa: F401
