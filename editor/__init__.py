"""The editor: a document, a session that serves it, and the page that shows it."""
