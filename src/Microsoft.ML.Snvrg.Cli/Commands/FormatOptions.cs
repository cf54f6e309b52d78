using System.CommandLine;
using Microsoft.ML.Snvrg.Cli.Models;
using Microsoft.ML.Snvrg.Cli.Reading;
using Microsoft.ML.Snvrg.Shell;

namespace Microsoft.ML.Snvrg.Cli.Commands;

/// <summary>The options that settle what a file leaves open. Every command has them.</summary>
internal sealed class FormatOptions
{
    private readonly Option<int?> _header = new Option<int?>("--header")
    {
        Description = "The line of the column names, or 0 for none.",
        HelpName = "line",
    }.AtLeast(0);
    private readonly Option<DecimalMark?> _mark = Tool.Choice<DecimalMark>(
        "--decimal", "The decimal mark, where numbers such as 1,234 leave it open.");
    private readonly Option<DateOrder?> _order = Tool.Choice<DateOrder>("--dates", "How to read a date such as 01/02/2024.");
    private readonly Option<string> _encoding = new("--encoding")
    {
        Description = "The code page of a file that is not Unicode, such as windows-1251.",
        HelpName = "name",
    };
    private readonly Option<string> _sheet = new("--sheet")
    {
        Description = "A workbook's sheet, by name or by position from 1.",
        HelpName = "sheet",
    };

    public void AddTo(CliCommand command)
    {
        foreach (Option option in new Option[] { _header, _mark, _order, _encoding, _sheet })
            command.Add(option);
    }

    /// <summary>The notices wait in a list until the file is understood, so that a refusal stands alone.</summary>
    public ReadOptions Read(ParseResult parsed, List<string> notices, CancellationToken cancellation) => new()
    {
        HeaderLine = parsed.GetValue(_header),
        DecimalMark = parsed.GetValue(_mark),
        DateOrder = parsed.GetValue(_order),
        Encoding = parsed.GetValue(_encoding),
        Sheet = parsed.GetValue(_sheet),
        Notice = notices.Add,
        Cancellation = cancellation,
    };
}
