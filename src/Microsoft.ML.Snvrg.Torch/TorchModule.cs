using Microsoft.ML.Snvrg.Torch.Modules;

namespace Microsoft.ML.Snvrg;

/// <summary>Hands a TorchSharp module of your own to the network trainers.</summary>
public static class TorchModule
{
    /// <summary>The module that <typeparamref name="TFactory"/> makes, for a network trainer's <c>Module</c> option.</summary>
    /// <typeparam name="TFactory">A type that is not generic. A program that loads the model needs it too.</typeparam>
    public static NetworkModule From<TFactory>()
        where TFactory : ITorchModuleFactory, new() =>
        typeof(TFactory).IsGenericType
            ? throw new ArgumentException(
                $"The factory {typeof(TFactory).Name} is generic, and a saved model names only plain types. "
                + "Derive a type from it that is not.")
            : new Declared(FactoryName.Of(typeof(TFactory)));

    private sealed class Declared(string factory) : NetworkModule
    {
        internal override string Factory => factory;

        public override string ToString() => factory;
    }
}
