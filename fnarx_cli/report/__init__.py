"""What is told to people: wording shared by the terminal and the HTML pages, and files of CSV and YAML."""
