"""The JavaScript and CSS that the widgets and the exported pages share."""
