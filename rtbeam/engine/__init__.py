"""Arrays of samples in, arrays of beams out. Nothing here knows of files or sockets.

A look becomes weights (`targets`), the weights become FIR filters (`fit`), and `convolver`
applies the filters and fades between them, when `timeline` says. `beamformer` is the face of all.
"""
