"""The Qt app. Widgets draw results and forward the user's edits; the physics and the settings live in lower layers.

`state` holds the open study and evaluates it in the background. `controls`, `dialogs` and `plots` are the widgets,
`pages` arranges them into tabs, and `shell` is the main window around those.
"""
