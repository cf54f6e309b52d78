using System.Net;
using System.Text;
using Microsoft.ML.Snvrg.Shell;

namespace Microsoft.ML.Snvrg.Cli.Reporting;

/// <summary>
/// One page with its styles and pictures inside it. All text passes through <see cref="Text"/>, and the page may run no script and load
/// nothing.
/// </summary>
internal sealed class HtmlReport(string title, string verdict)
{
    // The darkest cell of a matrix, on which black text is still easy to read.
    private const double MaxShade = 0.45;

    private readonly StringBuilder _body = new($"<h1>{Text(title)}</h1>\n<p class=\"verdict\">{Text(verdict)}</p>\n");

    public void Add(string paragraph) => Line($"<p>{Text(paragraph)}</p>");

    public void Add(string heading, IReadOnlyCollection<string> items)
    {
        if (items.Count > 0)
            Line($"<h2>{Text(heading)}</h2>\n<ul>{string.Concat(items.Select(item => $"<li>{Text(item)}</li>"))}</ul>");
    }

    public void Add(Section section)
    {
        string Align(int column) => column >= section.FirstNumber ? " class=\"number\"" : "";
        string Shade(int row, int column) => section.Shade?.Invoke(row, column) is > 0 and double share
            ? $" style=\"background:rgba(0,114,178,{MaxShade * share:F3})\""
            : "";
        string Bar(int row) => section.Bars?[row] is double bar
            ? $"<td class=\"bar\"><div{(bar < 0 ? " class=\"negative\"" : "")} style=\"width:{100 * Math.Abs(bar):F0}%\"></div></td>"
            : "";
        string Picture(int row) => section.Pictures?[row] is byte[] png
            ? $"<td><img alt=\"{Text(section.Rows[row][0])}\" src=\"data:image/png;base64,{Convert.ToBase64String(png)}\"></td>"
            : "";

        Line($"<h2>{Text(section.Title)}</h2>\n<div class=\"scroll\"><table>");
        Line($"<tr>{string.Concat(section.Header.Select((name, column) => $"<th{Align(column)}>{Text(name)}</th>"))}"
            + $"{(section.Bars is null && section.Pictures is null ? "" : "<th></th>")}</tr>");
        foreach ((int row, string[] cells) in section.Rows.Index())
        {
            Line($"<tr>{string.Concat(cells.Select((cell, column) => $"<td{Align(column)}{Shade(row, column)}>{Text(cell)}</td>"))}"
                + $"{Bar(row)}{Picture(row)}</tr>");
        }

        Line("</table></div>");
        if (section.Note is string note)
            Line($"<p class=\"note\">{Text(note)}</p>");
    }

    public void Add(params Chart[] charts)
    {
        Line("<div class=\"charts\">");
        foreach (Chart chart in charts)
        {
            Line(
                $"<figure><h2>{Text(chart.Title)}</h2><img alt=\"{Text(chart.Title)}\" " +
                $"src=\"data:image/png;base64,{Convert.ToBase64String(chart.Png)}\">");
            Line($"<figcaption>{Text(chart.Caption)}</figcaption></figure>");
        }

        Line("</div>");
    }

    public override string ToString() => $"""
        <!DOCTYPE html>
        <html lang="en">
        <head>
        <meta charset="utf-8">
        <meta http-equiv="Content-Security-Policy" content="default-src 'none'; img-src data:; style-src 'unsafe-inline'">
        <meta name="viewport" content="width=device-width, initial-scale=1">
        <title>{Text(title)}</title>
        <style>
        {Resource.Read("report.css")}</style>
        </head>
        <body>
        {_body}</body>
        </html>

        """;

    private static string Text(string text) => WebUtility.HtmlEncode(Terminal.Printable(text));

    private void Line(string html) => _body.Append(html).Append('\n');
}
