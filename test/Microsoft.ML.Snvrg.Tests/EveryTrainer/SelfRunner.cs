using System.Runtime.InteropServices;
using System.Text.RegularExpressions;
using Xunit.Abstractions;
using Xunit.Sdk;

namespace Microsoft.ML.Snvrg.Tests.EveryTrainer;

/// <summary>Runs this assembly's tests in its own process, for emulated platforms, which have no SDK to run <c>dotnet test</c>.</summary>
internal sealed class SelfRunner : Xunit.LongLivedMarshalByRefObject, IMessageSink
{
    private readonly List<ITestCase> _found = [];
    private readonly TaskCompletionSource _discovered = new();
    private readonly TaskCompletionSource<ITestAssemblyFinished> _finished = new();
    private int _errors;

    /// <summary>Runs the tests whose full names match, and returns the process's exit code.</summary>
    public static int Run(string pattern)
    {
        // Wine 8 crashes some time after an exception has crossed the native frames of a reflection call. An emitted call has none.
        AppContext.SetSwitch("Switch.System.Reflection.ForceEmitInvoke", true);
        Console.WriteLine($"{RuntimeInformation.OSDescription}, {RuntimeInformation.ProcessArchitecture}");
        var runner = new SelfRunner();
        var assembly = typeof(SelfRunner).Assembly;
        using var framework = new XunitTestFramework(runner);
        using var discoverer = framework.GetDiscoverer(Reflector.Wrap(assembly));
        discoverer.Find(includeSourceInformation: false, runner, new DefaultOptions());
        runner._discovered.Task.Wait();

        using var executor = framework.GetExecutor(assembly.GetName());
        executor.RunTests([.. runner._found.Where(test => Regex.IsMatch(test.DisplayName, pattern))], runner, new DefaultOptions());
        var result = runner._finished.Task.Result;
        int passed = result.TestsRun - result.TestsFailed - result.TestsSkipped;
        Console.WriteLine($"{passed} passed, {result.TestsFailed} failed, {result.TestsSkipped} skipped");
        return passed > 0 && runner._errors == 0 ? 0 : 1;
    }

    public bool OnMessage(IMessageSinkMessage message)
    {
        switch (message)
        {
            case ITestCaseDiscoveryMessage discovery:
                _found.Add(discovery.TestCase);
                break;
            case IDiscoveryCompleteMessage:
                _discovered.SetResult();
                break;
            case IFailureInformation failure:
                _errors++;
                Console.WriteLine(
                    $"FAIL  {(failure as ITestMessage)?.Test.DisplayName}\n"
                    + $"{string.Join('\n', failure.Messages)}\n{failure.StackTraces[0]}");
                break;
            case ITestClassFinished done:
                Console.WriteLine($"ran   {done.TestClass.Class.Name}: {done.TestsRun} in {done.ExecutionTime:F0} s");
                break;
            case ITestAssemblyFinished result:
                _finished.SetResult(result);
                break;
        }

        return true;
    }

    private sealed class DefaultOptions : Xunit.LongLivedMarshalByRefObject, ITestFrameworkDiscoveryOptions, ITestFrameworkExecutionOptions
    {
        public TValue GetValue<TValue>(string name) => default;

        public void SetValue<TValue>(string name, TValue value) => throw new NotSupportedException();
    }
}
