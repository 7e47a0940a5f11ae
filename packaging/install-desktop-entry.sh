#!/bin/sh
# Add this bundle, where it now lies, to the user's application menu.
set -e
here=$(cd "$(dirname "$0")" && pwd)
menu="${XDG_DATA_HOME:-$HOME/.local/share}/applications"
mkdir -p "$menu"
{
    grep -v -e '^Exec=' -e '^Icon=' "$here/beamstudio.desktop"
    printf 'Exec="%s/beamstudio" %%F\nIcon=%s/beamstudio.svg\n' "$here" "$here"
} > "$menu/beamstudio.desktop"
echo "Wrote $menu/beamstudio.desktop"
