"""The API, the dashboard and the HTML reports."""
