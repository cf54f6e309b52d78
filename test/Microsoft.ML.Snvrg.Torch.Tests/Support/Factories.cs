using Microsoft.ML.Snvrg.Networks.Model;
using TorchSharp.Modules;
using Dense = TorchSharp.Modules.Linear;

namespace Microsoft.ML.Snvrg.Torch.Tests.Support;

/// <summary>The saved fixture names this type, so neither its name nor its module may change.</summary>
public sealed class NormalizedMlp : ITorchModuleFactory
{
    public nn.Module<Tensor, Tensor> Create(int inputWidth, int outputs) =>
        nn.Sequential(nn.Linear(inputWidth, 12), nn.BatchNorm1d(12), nn.ReLU(), nn.Dropout(0.2), nn.Linear(12, outputs));
}

/// <summary>The same function as <c>Network.Input().Dense(7).Tanh()</c>, with its parameters in the same order.</summary>
public sealed class PlainMlp : ITorchModuleFactory
{
    public nn.Module<Tensor, Tensor> Create(int inputWidth, int outputs) =>
        nn.Sequential(nn.Linear(inputWidth, 7), nn.Tanh(), nn.Linear(7, outputs));
}

/// <summary>Hands out whatever the test in hand has set.</summary>
public sealed class Scripted : ITorchModuleFactory
{
    private static Func<int, int, nn.Module<Tensor, Tensor>> s_create;

    public nn.Module<Tensor, Tensor> Create(int inputWidth, int outputs) => s_create(inputWidth, outputs);

    internal static SavedModule Saved(int width, int outputs, Func<int, int, nn.Module<Tensor, Tensor>> create)
    {
        s_create = create;
        return new SavedModule(TorchModule.From<Scripted>().Factory, width, outputs, State: default);
    }
}

/// <summary>
/// A module with a frozen layer, an unused one, a tied pair, and a tensor that it does not register. It changes its input.
/// </summary>
internal sealed class Awkward : nn.Module<Tensor, Tensor>
{
    private readonly Func<Tensor, Tensor> _shift;

    public Awkward(int width, int outputs)
        : base(nameof(Awkward))
    {
        (Frozen, Unused, First, Second, Head) =
            (nn.Linear(width, 4), nn.Linear(2, 3), nn.Linear(4, 4, false), nn.Linear(4, 4, false), nn.Linear(4, outputs));
        Frozen.weight.requires_grad = Frozen.bias.requires_grad = false;
        Second.weight = First.weight;
        foreach (var (name, layer) in new[]
        {
            ("frozen", Frozen),
            ("unused", Unused),
            ("first", First),
            ("second", Second),
            ("head", Head),
        })
            register_module(name, layer);
        var offset = ones(4);
        _shift = values => values + offset;
    }

    public Dense Frozen { get; }

    public Dense Unused { get; }

    public Dense First { get; }

    public Dense Second { get; }

    public Dense Head { get; }

    public override Tensor forward(Tensor input) => Head.call(Second.call(First.call(_shift(Frozen.call(input.neg_()))).tanh()).tanh());
}

/// <summary>A dense layer, and then any function.</summary>
internal sealed class Ending : nn.Module<Tensor, Tensor>
{
    private readonly Sequential _layer;
    private readonly Func<Tensor, Tensor> _end;

    public Ending(int width, int outputs, Func<Tensor, Tensor> end)
        : base(nameof(Ending))
    {
        (_layer, _end) = (nn.Sequential(nn.Linear(width, outputs)), end);
        RegisterComponents();
    }

    public override Tensor forward(Tensor input) => _end(_layer.call(input));
}

/// <summary>Like Microsoft.ML.TorchSharp's ConvModule, it registers nothing. TorchSharp can find its first layer, but not a list.</summary>
internal sealed class Unregistered(Dense first, List<Dense> rest) : nn.Module<Tensor, Tensor>(nameof(Unregistered))
{
    private readonly Dense _first = first;
    private readonly List<Dense> _rest = rest;

    public override Tensor forward(Tensor input) => _rest.Aggregate(_first.call(input), (values, layer) => layer.call(values));
}
