using Microsoft.ML.Snvrg.Compute;
using Microsoft.ML.Snvrg.Networks.Training;
using Microsoft.ML.Snvrg.Optimization;
using Microsoft.ML.Snvrg.Torch.Devices;
using Microsoft.ML.Snvrg.Torch.Modules;
using Microsoft.ML.Snvrg.Torch.Networks;

namespace Microsoft.ML.Snvrg;

/// <summary>SNVRG for a plain TorchSharp program: it trains a module in place, on rows that you keep.</summary>
/// <remarks>
/// SNVRG takes the gradient of one batch at two points, so it calls the loss itself rather than being stepped. Both
/// calls see the same dropout mask, and the one at a reference point leaves the module's buffers alone. Put the module
/// on its device and freeze parameters before making the optimizer. One thread at a time may use it. Until it is
/// disposed, NNPACK and cuDNN's TF32 are off in the whole process, and so is oneDNN if its convolutions fail a check.
/// </remarks>
public sealed class SnvrgModuleOptimizer : IDisposable
{
    private readonly FlatModule _module;
    private readonly CallbackEngine _engine;
    private readonly Epoch<DeviceVector> _epoch;
    private readonly Stepper _stepper;
    private readonly DeviceVector _x;
    private readonly ulong _seed;
    private CancellationToken _cancellation;
    private long _epochs;
    private long _evaluations;
    private bool _disposed;

    /// <summary>Readies a module for training.</summary>
    /// <param name="module">
    /// Its parameters that require a gradient are trained, and must be Float32, on the CPU or CUDA. It remains yours to dispose.
    /// </param>
    /// <param name="rowCount">The number of training rows.</param>
    /// <param name="loss">
    /// Returns the mean loss over the given rows: up to 1024 Int64 indices, on the module's device. The tensors that it
    /// makes are disposed afterwards.
    /// </param>
    /// <param name="seed">Decides the batches, and whatever the loss draws from TorchSharp's default generator.</param>
    public SnvrgModuleOptimizer(nn.Module module, int rowCount, Func<Tensor, Tensor> loss, int seed = 0)
    {
        ArgumentNullException.ThrowIfNull(module);
        ArgumentNullException.ThrowIfNull(loss);
        ArgumentOutOfRangeException.ThrowIfLessThan(rowCount, 1);
        Components.Register(module);
        (_module, _engine) = BackendOn(FlatModule.TrainableParameters(module)[0].device).Build(backend =>
        {
            backend.Own(new KernelSettings());
            var flat = new FlatModule(module, backend);
            return (flat, new CallbackEngine(flat, rowCount, loss, backend, () => _cancellation.ThrowIfCancellationRequested()));
        });
        _epoch = new Epoch<DeviceVector>(_engine);
        _stepper = new Stepper(this);
        _x = _engine.NewVector();
        _seed = (ulong)seed;
    }

    /// <summary>The loop lengths and batch sizes. The default has two levels, with batches of 128, 64 and 32.</summary>
    public Schedule Schedule
    {
        get;
        set => field = value ?? throw new ArgumentNullException(nameof(Schedule));
    } = Schedule.Geometric(128, 2);

    /// <summary>Shrinks each correction (α), from 0 to 1. The paper's method is 1, and the default 0.5.</summary>
    public float Damping
    {
        get;
        set
        {
            OptionRange.Between(value, 0, 1, nameof(Damping));
            field = value;
        }
    } = 0.5f;

    /// <summary>How a gradient estimate becomes a step. The default is AdamW.</summary>
    public StepRule StepRule
    {
        get;
        init
        {
            OptionRange.Defined(value, nameof(StepRule));
            OptionRange.Require(value != StepRule.Muon, value, "another rule for a TorchSharp module", nameof(StepRule));
            field = value;
        }
    }

    /// <summary>The learning rate (η), by default 0.001. Lower it between calls of <see cref="Train"/> for a decaying rate.</summary>
    public float StepSize
    {
        get;
        set
        {
            OptionRange.AtLeast(value, 0, nameof(StepSize));
            field = value;
        }
    } = 0.001f;

    /// <summary>The weight decay of all trained parameters, by default none.</summary>
    public float WeightDecay
    {
        get;
        set
        {
            OptionRange.AtLeast(value, 0, nameof(WeightDecay));
            field = value;
        }
    }

    /// <summary>
    /// The gradient evaluations of all finished epochs over the number of rows, with both points of a correction counted.
    /// </summary>
    public double Passes => (double)_evaluations / _engine.Count;

    /// <summary>Runs whole epochs from the module's present parameters until they have spent at least this many passes.</summary>
    /// <param name="passes">How long to train.</param>
    /// <param name="cancellationToken">Stops training between batches. The module keeps the last iterate.</param>
    /// <returns>The mean loss over the batches of this call.</returns>
    public double Train(double passes = 1, CancellationToken cancellationToken = default)
    {
        ObjectDisposedException.ThrowIf(_disposed, this);
        OptionRange.Positive(passes);
        _cancellation = cancellationToken;
        _epoch.Damping = Damping;
        _module.ForgetGradients();
        TensorEngine.Values(_x).copy_(_module.Parameters);
        double sum;
        long count;
        try
        {
            for (long before = _evaluations; _evaluations - before < passes * _engine.Count;)
                _evaluations += _epoch.Run(_x, Schedule, _stepper, SplitMix.Derive(_seed, _epochs++));
        }
        finally
        {
            _module.MoveTo(TensorEngine.Values(_x));
            (sum, count) = _engine.TakeTrainingLoss();
        }

        return sum / count;
    }

    /// <summary>Frees the optimizer's tensors. The module keeps its parameters.</summary>
    public void Dispose()
    {
        _disposed = true;
        _engine.Dispose();
    }

    /// <summary>The sums of losses are Float64, which MPS lacks, and nothing would give a correction's two points the same draws.</summary>
    internal static Backend BackendOn(Device device) => device.type != DeviceType.MPS
        ? new Backend(device)
        : throw new NotSupportedException(
            $"The module is on Apple's MPS device, where {nameof(SnvrgModuleOptimizer)} cannot train it. "
            + "Move the module and your rows to the CPU first, with .cpu().");

    private sealed class Stepper(SnvrgModuleOptimizer owner) : IStepRule<DeviceVector>
    {
        private readonly DeviceVector _firstMoment = owner._engine.NewVector();
        private readonly DeviceVector _secondMoment = owner._engine.NewVector();
        private long _steps;

        public void Step(DeviceVector x, DeviceVector estimate) =>
            owner.StepRule.Next(owner.StepSize, owner.WeightDecay, _steps++).Take(x, estimate, _firstMoment, _secondMoment);
    }
}
