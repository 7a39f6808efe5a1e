"""`python -m projlp_accel` is the `projlp-accel` command."""

from ._cli.main import main

raise SystemExit(main())
