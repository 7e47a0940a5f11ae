"""The bundle's entry point."""

from beamstudio.cli.main import main

raise SystemExit(main())
