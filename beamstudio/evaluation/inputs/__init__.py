"""The stages that read a study's beams, scans and reference windows."""
