using System.Text.RegularExpressions;
using Mono.Cecil;

namespace Microsoft.ML.Snvrg.Tests.Project;

/// <summary>The rules of docs/architecture.md, and that the docs' code compiles and their links lead somewhere.</summary>
public partial class RepositoryTests
{
    internal static readonly string Root = FindRoot(AppContext.BaseDirectory);

    private static IEnumerable<string> Pages =>
        Directory.GetFiles(Path.Combine(Root, "docs"), "*.md").Append(Path.Combine(Root, "README.md"));

    [Fact]
    public void Only_Interop_touches_the_internals_of_MLNet()
    {
        using var resolver = new DefaultAssemblyResolver();
        resolver.AddSearchDirectory(AppContext.BaseDirectory);
        using var module = ModuleDefinition.ReadModule(
            typeof(Schedule).Assembly.Location, new ReaderParameters { AssemblyResolver = resolver });
        static bool IsOpen(TypeDefinition type) => type.IsPublic || (type.IsNestedPublic && IsOpen(type.DeclaringType));
        static bool IsClosed(MemberReference member) =>
            member.DeclaringType?.Scope is AssemblyNameReference { Name: var assembly }
                && assembly.StartsWith("Microsoft.ML", StringComparison.Ordinal) && member.Resolve() switch
                {
                    MethodDefinition method => !method.IsPublic || !IsOpen(method.DeclaringType),
                    FieldDefinition field => !field.IsPublic || !IsOpen(field.DeclaringType),
                    _ => false,
                };

        var uses = module.GetTypes().SelectMany(type =>
            type.Methods.Where(method => method.HasBody).SelectMany(method => method.Body.Instructions)
            .Select(instruction => instruction.Operand)
            .OfType<MemberReference>()
            .Where(IsClosed)
            .Select(member => $"{type.FullName} uses {member}")).ToArray();

        string[] interop =
            [.. Directory.GetFiles(Path.Combine(Root, "src", "Microsoft.ML.Snvrg", "Interop")).Select(Path.GetFileNameWithoutExtension)];
        Assert.NotEmpty(uses);
        Assert.DoesNotContain(uses, use => !interop.Contains(use.Split(' ', '/', '`')[0].Split('.')[^1]));
    }

    [Fact]
    public void Every_block_of_code_in_the_docs_is_in_a_compiled_file()
    {
        static string Squeeze(string code) => string.Concat(code.Where(character => !char.IsWhiteSpace(character)));
        string[] sources = [.. new[] { "samples", "test" }
            .SelectMany(folder => Directory.GetFiles(Path.Combine(Root, folder), "*.cs", SearchOption.AllDirectories)).Select(file =>
                Squeeze(File.ReadAllText(file)))];
        string[] blocks = [.. Pages.SelectMany(page => CodeBlock().Matches(File.ReadAllText(page))).Select(match => match.Groups[1].Value)];

        Assert.NotEmpty(blocks);
        Assert.All(blocks, block => Assert.True(sources.Any(source => source.Contains(Squeeze(block))), block));
    }

    [Fact]
    public void Every_link_in_the_docs_leads_to_a_file() => Assert.All(
        Pages.SelectMany(page =>
            Link().Matches(File.ReadAllText(page)).Select(match => Path.Combine(Path.GetDirectoryName(page), match.Groups[1].Value))),
        path => Assert.True(Path.Exists(path), path));

    [Fact]
    public void No_line_of_code_is_longer_than_140_columns() => Assert.Empty(
        from folder in (string[])["src", "samples", "test"]
        from file in Directory.GetFiles(Path.Combine(Root, folder), "*.cs", SearchOption.AllDirectories)
        from line in File.ReadLines(file).Index()
        where line.Item.Length > 140
        select $"{file}:{line.Index + 1}");

    private static string FindRoot(string folder) =>
        File.Exists(Path.Combine(folder, "Microsoft.ML.Snvrg.sln")) ? folder : FindRoot(Path.GetDirectoryName(folder));

    [GeneratedRegex("```csharp(.*?)```", RegexOptions.Singleline)]
    private static partial Regex CodeBlock();

    [GeneratedRegex(@"\]\((?!https?:)([^)#]+)[^)]*\)")]
    private static partial Regex Link();
}
