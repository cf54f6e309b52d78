namespace Microsoft.ML.Snvrg.Mpi.Tests;

public sealed class InstallationTests
{
    [Fact]
    public void Without_mpirun_a_process_is_a_cluster_of_one()
    {
        var cluster = new MpiCluster();
        var scenario = Scenario.All["logistic"];

        Assert.Equal(scenario.Run(cluster: null, Sharding.Even).Fingerprint, scenario.Run(cluster, Sharding.Even).Fingerprint);
        Assert.Equal((0, 1, 0), (cluster.Rank, cluster.Size, cluster.MessagesSent));
        cluster.Dispose();
        Assert.Throws<ObjectDisposedException>(() => scenario.Run(cluster, Sharding.Even));
    }

    [Fact]
    public void A_missing_library_is_named_with_its_package() =>
        Assert.Matches(
            "libabsent.so.40, was not found.*openmpi-bin",
            Assert.Throws<NotSupportedException>(() => Installation.Load(["libabsent.so.40"])).Message);

    [Fact]
    public void A_library_that_is_not_Open_MPI_is_refused()
    {
        string other = OperatingSystem.IsWindows() ? "kernel32.dll" : OperatingSystem.IsMacOS() ? "libSystem.dylib" : "libm.so.6";

        Assert.Contains(
            $"{other}, is not Open MPI",
            Assert.Throws<NotSupportedException>(() => Installation.Load(["libabsent.so.40", other])).Message,
            StringComparison.Ordinal);
    }

    [Fact]
    public void The_launcher_of_another_MPI_is_refused() =>
        Assert.Contains(
            "another MPI",
            Assert.Throws<NotSupportedException>(() => Installation.IsLaunched(name => name == "PMI_RANK" ? "0" : null)).Message,
            StringComparison.Ordinal);

    [Theory]
    [InlineData("SLURM_STEP_NUM_TASKS=4")]
    [InlineData("SLURM_STEP_NUM_TASKS=2 PMI_RANK=1")]
    public void Tasks_of_an_srun_without_PMIx_are_refused(string variables) =>
        Assert.Contains(
            "srun --mpi=pmix", Assert.Throws<NotSupportedException>(() => IsLaunched(variables)).Message, StringComparison.Ordinal);

    [Theory]
    [InlineData("SLURM_STEP_NUM_TASKS=4 PMIX_RANK=3", true)]
    [InlineData("SLURM_STEP_NUM_TASKS=4 OMPI_COMM_WORLD_SIZE=8", true)]
    [InlineData("SLURM_STEP_NUM_TASKS=1", false)]
    [InlineData("SLURM_NTASKS=4", false)]
    public void Under_Slurm_a_process_is_a_rank_or_truly_alone(string variables, bool isRank) =>
        Assert.Equal(isRank, IsLaunched(variables));

    private static bool IsLaunched(string variables) =>
        Installation.IsLaunched(
            variables.Split(' ').Select(pair => pair.Split('=')).ToDictionary(pair => pair[0], pair => pair[1]).GetValueOrDefault);
}
