"""Internal: missing outcomes, imputed from earlier visits under an assumption on dropout."""
