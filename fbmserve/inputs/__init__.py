"""Values as people type them. `request` reads them into a model, whose fields have the types of `parameters`."""
