using System.Reflection;
using System.Reflection.Metadata;

namespace Microsoft.ML.Snvrg.Torch.Modules;

/// <summary>How a saved model names its factory: the type's full name, a comma, and its assembly's simple name.</summary>
internal static class FactoryName
{
    public static string Of(Type factory) => $"{factory.FullName}, {factory.Assembly.GetName().Name}";

    /// <summary>The name comes from a file, so the type is only looked at until it has proved to be a factory.</summary>
    public static ITorchModuleFactory Create(string name)
    {
        if (!TypeName.TryParse(name, out var parsed) || !parsed.IsSimple || parsed.AssemblyName is not { } assembly
            || assembly.Name.AsSpan().ContainsAny('/', '\\', ':'))
            throw new InvalidDataException(
                $"The model names '{name}' as its module's factory, which is not the name of a plain type and its assembly.");
        var type = Find(parsed.FullName, assembly.Name)
            ?? throw new InvalidDataException(
                $"The model's module is made by the factory '{name}', which this program does not have. "
                + "Reference the assembly that declares it.");
        if (!type.IsAssignableTo(typeof(ITorchModuleFactory)) || type.IsAbstract || type.ContainsGenericParameters
            || !(type.IsValueType || type.GetConstructor([]) is not null))
            throw new InvalidDataException(
                $"The model names '{name}' as its module's factory, "
                + $"but that is not an {nameof(ITorchModuleFactory)} with a public parameterless constructor.");

        const BindingFlags Constructor = BindingFlags.Public | BindingFlags.Instance | BindingFlags.DoNotWrapExceptions;
        return (ITorchModuleFactory)Activator.CreateInstance(type, Constructor, binder: null, args: null, culture: null)!;
    }

    private static Type? Find(string type, string assembly)
    {
        try
        {
            // An assembly that a plug-in host or a notebook has loaded cannot be found by name.
            return AppDomain.CurrentDomain.GetAssemblies()
                .Where(loaded => loaded.GetName().Name == assembly)
                .Select(loaded => loaded.GetType(type))
                .LastOrDefault(found => found is not null)
                ?? Assembly.Load(new AssemblyName { Name = assembly }).GetType(type);
        }
        catch (Exception error) when (error is IOException or BadImageFormatException or ArgumentException or TypeLoadException)
        {
            return null;
        }
    }
}
