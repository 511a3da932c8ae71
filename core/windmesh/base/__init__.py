"""What every layer needs and that knows nothing of wind: errors, arrays, durations, safe writes."""
