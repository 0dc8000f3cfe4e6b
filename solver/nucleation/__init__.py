"""New particles and layers: when they form, how they grow below the mesh, and the handover."""
