import ast
import re
import shlex


def offered(message):
    """Each option that a message offers, in either syntax, as keywords for the `read` fixture."""
    names = "angle.format|date.format|time|lat|lon|height"
    for name, text in re.findall(rf"--({names}) ('[^']*'|\S+)", message):
        value = shlex.split(text)[0] if text[0] == "'" else re.sub(r"[.;]$|(?<=.),$", "", text)
        if name == "time" and text.endswith(",."):
            value += ","
        if name == "time" and "," in value:
            value = [part for part in value.split(",") if part]
        yield {name.replace("-", "_"): value}
    for name, text in re.findall(rf"\b({names})=('[^']*'|\[[^\]]*\])", message):
        yield {name: ast.literal_eval(text)}
