using System.Text.RegularExpressions;
using Mono.Cecil;

namespace Microsoft.ML.Snvrg.Tests.Project;

/// <summary>
/// Holds the compiled code to the order of folders in docs/architecture.md. Public types share one namespace, so using lines would not
/// tell.
/// </summary>
public partial class LayeringTests
{
    // From the top down. Folders on one line may refer to each other.
    private static readonly string[][] Layers =
    [
        ["", "Trainers"], ["Interop"], ["Engines"],
        ["Linear/Planning"], ["Linear/Solver"], ["Linear/Automatic"], ["Linear/Problem"], ["Linear/Sparse"],
        ["Linear", "Linear/Kernels", "Linear/Preconditioning", "Linear/Penalties"],
        ["Networks/Tables"], ["Networks/Training"], ["Networks", "Networks/Kernels"], ["Networks/Model"],
        ["Selection"], ["Runs"], ["Losses"], ["Data"], ["Compute"], ["Optimization"],
    ];

    private static readonly string Source = Path.Combine(RepositoryTests.Root, "src", "Microsoft.ML.Snvrg");

    [Fact]
    public void No_type_refers_to_one_in_a_folder_above_its_own()
    {
        using var module = ModuleDefinition.ReadModule(typeof(Schedule).Assembly.Location);
        var folders = FoldersOfTypes();
        int? LayerOf(TypeReference type) =>
            type.Scope == module && folders.TryGetValue(Key(type), out string folder) ? Layer(folder) : null;

        var references = module.GetTypes()
            .SelectMany(type => References(type).SelectMany(Parts).Select(used => (From: type, To: used)))
            .Where(pair => LayerOf(pair.From) is not null && LayerOf(pair.To) is not null)
            .ToArray();

        Assert.Contains(references, pair =>
            Key(pair.From).EndsWith(".SnvrgOptions", StringComparison.Ordinal) && pair.To.Name == nameof(Schedule));
        Assert.Equal(
            "",
            string.Join('\n', references.Where(pair => LayerOf(pair.To) < LayerOf(pair.From))
                .Select(pair => $"{Key(pair.From)} uses {Key(pair.To)}")
                .Distinct()));
    }

    /// <summary>A folder that is not listed belongs with its parent, and one at the top must be listed.</summary>
    private static int Layer(string folder)
    {
        int layer = Array.FindIndex(Layers, folders => folders.Contains(folder));
        Assert.True(layer >= 0 || folder.Contains('/'), $"The folder {folder} has no place in the order.");
        return layer >= 0 ? layer : Layer(folder[..folder.LastIndexOf('/')]);
    }

    private static Dictionary<string, string> FoldersOfTypes()
    {
        var folders = new Dictionary<string, string>();
        foreach (string file in Directory.GetFiles(Source, "*.cs", SearchOption.AllDirectories))
        {
            string text = File.ReadAllText(file);
            string folder = Path.GetDirectoryName(Path.GetRelativePath(Source, file)).Replace('\\', '/');
            foreach (Match type in TypeDeclaration().Matches(text))
                folders[$"{Namespace().Match(text).Groups[1].Value}.{type.Groups[1].Value}"] = folder;
        }

        return folders;
    }

    /// <summary>The full name of the outermost type, without its count of type parameters.</summary>
    private static string Key(TypeReference type) =>
        type.DeclaringType is { } outer ? Key(outer) : $"{type.Namespace}.{type.Name.Split('`')[0]}";

    private static IEnumerable<TypeReference> References(TypeDefinition type) =>
    [
        type.BaseType,
        .. type.Interfaces.Select(implemented => implemented.InterfaceType),
        .. type.Fields.Select(field => field.FieldType),
        .. type.Methods.SelectMany(Signature),
        .. type.Methods.Where(method => method.HasBody).SelectMany(method =>
            method.Body.Variables.Select(variable => variable.VariableType)),
        .. type.Methods.Where(method => method.HasBody)
            .SelectMany(method => method.Body.Instructions)
            .SelectMany(instruction => instruction.Operand switch
        {
            TypeReference used => [used],
            FieldReference field => [field.DeclaringType, field.FieldType],
            MethodReference method => Signature(method),
            _ => [],
        }),
    ];

    private static IEnumerable<TypeReference> Signature(MethodReference method) =>
        [
            method.DeclaringType,
            method.ReturnType,
            .. method.Parameters.Select(parameter => parameter.ParameterType),
            .. (method as GenericInstanceMethod)?.GenericArguments ?? [],
        ];

    /// <summary>The named types within an array, pointer or generic type.</summary>
    private static IEnumerable<TypeReference> Parts(TypeReference type) => type switch
    {
        null or GenericParameter => [],
        GenericInstanceType generic => generic.GenericArguments.SelectMany(Parts).Append(generic.ElementType),
        TypeSpecification wrapped => Parts(wrapped.ElementType),
        _ => [type],
    };

    [GeneratedRegex(@"^namespace ([\w.]+);", RegexOptions.Multiline)]
    private static partial Regex Namespace();

    [GeneratedRegex(@"^(?:public|internal) [a-z ]*(?:class|struct|interface|enum|record) ([A-Z]\w*)", RegexOptions.Multiline)]
    private static partial Regex TypeDeclaration();
}
