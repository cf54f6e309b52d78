namespace Microsoft.ML.Snvrg.Cli.Reporting;

internal static class Resource
{
    /// <summary>A text file that the project embeds.</summary>
    public static string Read(string name)
    {
        using var reader = new StreamReader(typeof(Resource).Assembly.GetManifestResourceStream(name)!);
        return reader.ReadToEnd();
    }
}
