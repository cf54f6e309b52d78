using System.Collections.Concurrent;

namespace Microsoft.ML.Snvrg.Cli.Models;

/// <summary>Lends each call an engine of its own, since an engine serves one thread at a time. They share one model.</summary>
internal sealed class EnginePool<TInput, TOutput> : IDisposable
    where TInput : class
    where TOutput : class, new()
{
    private readonly MLContext _ml = new();
    private readonly ConcurrentStack<PredictionEngine<TInput, TOutput>> _idle = new();
    private readonly ITransformer _model;
    private volatile bool _isDisposed;

    public EnginePool(string path)
    {
        _model = _ml.Model.Load(path, out _);
        _idle.Push(Create());
    }

    public TOutput Predict(TInput input)
    {
        ObjectDisposedException.ThrowIf(_isDisposed, this);
        PredictionEngine<TInput, TOutput> engine = _idle.TryPop(out var idle) ? idle : Create();
        TOutput output = engine.Predict(input);
        _idle.Push(engine);
        return output;
    }

    public void Dispose()
    {
        _isDisposed = true;
        while (_idle.TryPop(out var engine))
            engine.Dispose();
        (_model as IDisposable)?.Dispose();
    }

    private PredictionEngine<TInput, TOutput> Create()
    {
        lock (_ml)
            return _ml.Model.CreatePredictionEngine<TInput, TOutput>(_model, new PredictionEngineOptions { OwnsTransformer = false });
    }
}
