using System.Collections.Concurrent;
using System.Diagnostics;
using System.Text.RegularExpressions;
using Microsoft.CodeAnalysis;
using Microsoft.CodeAnalysis.CSharp;

namespace Microsoft.ML.Snvrg.Cli.Tests;

internal static class GeneratedCode
{
    private static readonly CSharpParseOptions OfDotNet8 = new(LanguageVersion.CSharp12);

    private static readonly string[] Framework = [.. Directory.GetFiles(Path.GetDirectoryName(typeof(object).Assembly.Location), "*.dll")
        .Where(path => Regex.IsMatch(Path.GetFileName(path), "^(System(?!.*Native)|netstandard)"))];

    // The compiler keeps what it has read of an assembly with the reference to it.
    private static readonly ConcurrentDictionary<string, MetadataReference> References = [];

    /// <summary>
    /// Builds Model.cs into a program that has ML.NET and what the file says it needs, and runs that in a process of its own.
    /// </summary>
    public static string BuildAndRun(string sourceFile, string program, string[] needs)
    {
        string[] packages =
        [
            "Microsoft.ML.Core", "Microsoft.ML.CpuMath", "Microsoft.ML.Data", "Microsoft.ML.DataView", "Microsoft.ML.StandardTrainers",
            "Microsoft.ML.Transforms", "Newtonsoft.Json", "System.Numerics.Tensors", .. needs,
        ];
        string[] libraries = [.. packages.Select(name => Path.Combine(AppContext.BaseDirectory, name + ".dll"))];

        Directory.CreateDirectory("app");
        var compilation = CSharpCompilation.Create(
            "app",
            [CSharpSyntaxTree.ParseText(File.ReadAllText(sourceFile), OfDotNet8), CSharpSyntaxTree.ParseText(program, OfDotNet8)],
            libraries.Concat(Framework).Select(path => References.GetOrAdd(path, file => MetadataReference.CreateFromFile(file))));
        Assert.Empty(compilation.Emit("app/app.dll").Diagnostics.Where(
            diagnostic => diagnostic.Severity >= DiagnosticSeverity.Warning && diagnostic.Id != "CS1701"));
        string natives = Path.Combine(
            AppContext.BaseDirectory,
            "runtimes",
            System.Runtime.InteropServices.RuntimeInformation.RuntimeIdentifier.Replace("osx-arm64", "osx").Replace("osx-x64", "osx"),
            "native");
        foreach (string library in libraries.Concat(needs.Contains("SkiaSharp") ? Directory.GetFiles(natives, "libSkiaSharp.*") : []))
            File.Copy(library, Path.Combine("app", Path.GetFileName(library)));
        File.WriteAllText(
            "app/app.runtimeconfig.json",
            """{ "runtimeOptions": { "framework": { "name": "Microsoft.NETCore.App", "version": "10.0.0" } } }""");

        using Process process = Process.Start(
            new ProcessStartInfo("dotnet", "app/app.dll") { RedirectStandardOutput = true, RedirectStandardError = true });
        Task<string> error = process.StandardError.ReadToEndAsync();
        string output = process.StandardOutput.ReadToEnd();
        Assert.True(error.Result.Length == 0, error.Result);
        return output;
    }
}
