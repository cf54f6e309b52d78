using System.Collections;
using System.Reflection;
using System.Runtime.CompilerServices;
using TorchSharp.Modules;

namespace Microsoft.ML.Snvrg.Torch.Modules;

/// <summary>TorchSharp lists only the parameters that a module has registered. Any other would be neither trained nor saved.</summary>
internal static class Components
{
    private const BindingFlags OwnFields = BindingFlags.Instance | BindingFlags.Public | BindingFlags.NonPublic | BindingFlags.DeclaredOnly;

    /// <summary>
    /// Registers the fields of each module that has registered nothing. Some, such as Microsoft.ML.TorchSharp's
    /// <c>ConvModule</c>, leave that to their parent, and <c>Sequential</c> does not do it.
    /// </summary>
    public static void Register(nn.Module module)
    {
        if (!module.children().Any() && !module.parameters().Any() && !module.buffers().Any())
            RegisterComponents(module);
        foreach (var child in module.children())
            Register(child);
    }

    /// <summary>Throws if a field, or a collection in one, holds a parameter to train that is not registered.</summary>
    public static void RequireRegistered(nn.Module module)
    {
        var registered = module.parameters().Select(parameter => parameter.Handle).ToHashSet();
        bool Hides(object? value) => value switch
        {
            Parameter parameter => !parameter.IsInvalid && parameter.requires_grad && !registered.Contains(parameter.Handle),
            nn.Module part => part.parameters().Any(Hides),
            IDictionary parts => parts.Values.OfType<nn.Module>().Any(Hides),
            IEnumerable<nn.Module> or IEnumerable<Parameter> => ((IEnumerable<object>)value).Any(Hides),
            _ => false,
        };

        foreach (var holder in module.modules().Prepend(module))
        {
            for (var type = holder.GetType(); type.Assembly != typeof(nn.Module).Assembly; type = type.BaseType!)
            {
                if (Array.Find(type.GetFields(OwnFields), field => Hides(field.GetValue(holder))) is { } field)
                    throw new ArgumentException(
                        $"The field '{field.Name}' of {type.Name} holds parameters that are not registered, "
                        + "so they would be neither trained nor saved. "
                        + "Call RegisterComponents() at the end of the constructor, and keep lists of modules in an nn.ModuleList.");
            }
        }
    }

    [UnsafeAccessor(UnsafeAccessorKind.Method)]
    private static extern void RegisterComponents(nn.Module module);
}
