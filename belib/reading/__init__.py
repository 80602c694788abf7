"""From a file to a Study, in stages: files, columns, design. Concentrations go through nca."""
