"""What was measured or simulated: samples and waveforms, their algebra, weights and noise."""
