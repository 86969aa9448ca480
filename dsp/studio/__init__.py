"""Taking a whole recording apart: each source's direct sound, its place over time, and its reverberation.

`analysis` hears the recording twice, and `sources` plays the result. The first pass finds the sources:

    localisation   the directions from which sound arrives, in each quarter of a second
    tracking       which of those belong to one source

The second goes through it in overlapping chunks, which `chunks` lays out and runs:

    separation     one band of one chunk: prediction and beamforming, solved in turn for each source
    prediction     how long the room rings, and taking that out
    postfilter     taking out of each stem what its beam let through
    colouration    undoing what early reflections do to a stem's spectrum
    images         the filters from each stem back to the channels, and running them

Under them lie `stft`, `array_model` and `regression`. Spectra are complex64, shaped (bin, channel or source, frame).
Directions are unit vectors in the world. It is all numpy, whose matrix products let go of the GIL, so threads share it.
"""
