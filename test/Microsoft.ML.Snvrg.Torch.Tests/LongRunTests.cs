using Microsoft.ML.Snvrg.Compute;
using Microsoft.ML.Snvrg.Tests.EveryTrainer;
using Microsoft.ML.Snvrg.Torch.Devices;
using Microsoft.ML.Snvrg.Torch.Tests.Support;

namespace Microsoft.ML.Snvrg.Torch.Tests;

public class LongRunTests
{
    public static TheoryData<string> Kinds => ["binary", "network", "module"];

    [Theory]
    [MemberData(nameof(Kinds))]
    public void Tensors_do_not_pile_up_during_a_run_or_outlive_it(string kind)
    {
        long before = Baseline(kind);
        var counts = new List<long>();
        Train(kind, rows: 800, configure: options => options.Progress = new OnEpoch(_ => counts.Add(Tensor.TotalCount)));
        Assert.Equal(before, Tensor.TotalCount);
        Assert.InRange(counts.Count, 4, int.MaxValue);
        Assert.Equal(counts[counts.Count / 2], counts[^1]);
    }

    [Theory]
    [MemberData(nameof(Kinds))]
    public void A_cancelled_run_leaves_no_tensor_and_resumes_to_the_same_bits(string kind)
    {
        string path = Path.Combine(Path.GetTempPath(), Path.GetRandomFileName());
        using var cancellation = new CancellationTokenSource();
        int reports = 0;
        float[] Fit(string checkpoint, CancellationToken token) => Train(kind, rows: 800, configure: options =>
        {
            (options.CheckpointPath, options.CheckpointIntervalInSeconds, options.CancellationToken) = (checkpoint, 1e-9, token);
            options.Progress = new OnEpoch(_ =>
            {
                if (++reports == 2)
                    cancellation.Cancel();
            });
        }).Scores();

        try
        {
            long before = Baseline(kind);
            Assert.Throws<OperationCanceledException>(() => Fit(path, cancellation.Token));
            Assert.Equal(before, Tensor.TotalCount);
            Assert.True(File.Exists(path));
            Assert.Equal(Fit(null, CancellationToken.None), Fit(path, CancellationToken.None));
        }
        finally
        {
            File.Delete(path);
        }
    }

    [Theory]
    [InlineData("binary")]
    [InlineData("network")]
    public void A_failure_at_any_exchange_of_the_set_up_leaves_no_tensor_and_no_setting(string kind)
    {
        var before = (Rig.LiveTensors(), Settings(), KernelSettings.Current);
        int failuresWithAnEngine = 0;

        // The solver's constructor makes an exchange, so one of these failures is thrown from it.
        for (int exchange = 1; failuresWithAnEngine < 3; exchange++)
        {
            var cluster = new FailingCluster(exchange, () => failuresWithAnEngine += get_num_threads() == 3 ? 1 : 0);
            Assert.Throws<TimeoutException>(() =>
                Fits.Fit(new MLContext(1), kind, Fits.Data(), options => (options.Cluster, options.NumberOfThreads) = (cluster, 3)));
            Assert.Equal(before, (Tensor.TotalCount, Settings(), KernelSettings.Current));
        }
    }

    [Fact]
    public void A_batch_of_many_pieces_can_be_cancelled_between_them()
    {
        using var problem = new LinearCase("squared", rows: 9_000, columns: 300, sparse: false);
        int polls = 0;
        var workspace = Rig.Workspace(budget: 0, () => new CancellationToken(++polls == 3).ThrowIfCancellationRequested());
        long before = Rig.LiveTensors();
        using (var engine = Rig.Engines.Linear(problem.Rows, problem.Layout, workspace, default))
            Assert.Throws<OperationCanceledException>(() => engine.GradientAt(Rig.Draw(9_000, 8_000), problem.DrawPoint()));
        Assert.Equal(before, Tensor.TotalCount);
    }

    [Fact]
    public void Parallel_fits_give_the_bits_of_lone_ones_and_leave_the_settings_alone()
    {
        string[] kinds = ["module", "module", "network", "binary", "binary"];
        float[] Fit(int i) =>
            Train(kinds[i], seed: i, configure: options => options.NumberOfThreads = kinds[i] == "binary" ? 2 : 1).Scores();
        var before = Settings();
        float[][] alone = [.. kinds.Select((_, i) => Fit(i))];
        float[][] together = [.. kinds.Select((_, i) => OnNewThread(() => Fit(i))).ToList().Select(join => join())];
        Assert.Equal(alone, together);
        Assert.NotEqual(alone[0], alone[1]);
        Assert.Equal(before, Settings());
    }

    [Theory]
    [MemberData(nameof(Kinds))]
    public void A_fit_neither_minds_nor_changes_the_callers_torch_state(string kind)
    {
        float[] expected = Train(kind).Scores();
        (ITransformer, IDataView) fitted;
        using (var scope = NewDisposeScope())
        using (inference_mode())
        {
            manual_seed(123).Dispose();
            set_num_threads(3);
            var before = Settings();
            int threadsInside = 0;
            fitted = Train(kind, configure: options => options.Progress = new OnEpoch(_ => threadsInside = get_num_threads()));
            Assert.Equal(1, threadsInside);
            Assert.Equal(before, Settings());
            Rig.UseOneThread();
            Assert.Equal(expected, fitted.Scores());
        }

        Assert.Equal(expected, fitted.Scores());
    }

    [Theory]
    [InlineData("binary")]
    [InlineData("network")]
    public void The_default_element_type_makes_no_difference(string kind)
    {
        float[] expected = Train(kind).Scores();
        set_default_dtype(ScalarType.Float64);
        try
        {
            Assert.Equal(expected, Train(kind).Scores());
            Assert.Equal(ScalarType.Float64, get_default_dtype());
        }
        finally
        {
            set_default_dtype(ScalarType.Float32);
        }
    }

    private static (ITransformer, IDataView) Train(string kind, int rows = 400, int seed = 1, Action<SnvrgOptions> configure = null) =>
        Fits.Fit(new MLContext(seed), kind, Fits.Data(rows), options =>
        {
            options.Schedule = options is SnvrgNetworkOptions ? Subject.LargeSteps : null;
            configure?.Invoke(options);
        });

    private static long Baseline(string kind) =>
        (kind == "module" ? Rig.Miscount(() => new NormalizedMlp().Create(1, 1)) : 0) + Rig.LiveTensors();

    private static (int Threads, int NewThreads, bool Grad, bool Inference, string Generator) Settings()
    {
        using var state = random.get_rng_state();
        return (
            get_num_threads(),
            OnNewThread(get_num_threads)(),
            is_grad_enabled(),
            is_inference_mode_enabled(),
            Convert.ToHexString(state.bytes));
    }

    private static Func<T> OnNewThread<T>(Func<T> work)
    {
        var task = Task.Factory.StartNew(work, CancellationToken.None, TaskCreationOptions.LongRunning, TaskScheduler.Default);
        return () => task.Wait(TimeSpan.FromMinutes(2)) ? task.Result : throw new TimeoutException();
    }

    /// <summary>A cluster of one, whose exchange of this number throws.</summary>
    private sealed class FailingCluster(int failingExchange, Action onFailure) : Cluster, ICluster
    {
        private int _exchanges;

        public override int Rank => 0;

        public override int Size => 1;

        public void Sum(Span<double> values) => Count();

        public void Sum(Span<float> values) => Count();

        public void Max(Span<double> values) => Count();

        public byte[][] Exchange(byte[] message)
        {
            Count();
            return [message];
        }

        public void Abandon(Exception cause)
        {
        }

        public void Dispose()
        {
        }

        internal override ICluster Join(Action poll) => this;

        private void Count()
        {
            if (++_exchanges != failingExchange)
                return;
            onFailure();
            throw new TimeoutException();
        }
    }
}
