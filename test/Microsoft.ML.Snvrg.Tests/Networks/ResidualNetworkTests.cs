using Microsoft.ML.Snvrg.Networks.Model;
using Microsoft.ML.Snvrg.Tests.NetworkTrainers;

namespace Microsoft.ML.Snvrg.Tests.Networks;

public class ResidualNetworkTests
{
    [Theory]
    [InlineData("Input(3,8,8) Convolution(3,3,1,1) Residual(1)", "before its block")]
    [InlineData("Input() Dense(3) Residual(9)", "before its block")]
    [InlineData("Input() Dense(3) Residual(0)", "layers is 0")]
    [InlineData("Input(3,8,8) Convolution(4,3,1,1) Convolution(4,3,1,0) Residual(1)", "4 x 8 x 8 to its output of 4 x 6 x 6")]
    [InlineData("Input(3,1,1) Convolution(4,1,1,0) Relu() Dense(4) Residual(2)", "first dense layer")]
    [InlineData("Input(3,8,8) GroupNorm(2)", "divides 3")]
    [InlineData("Input() Dense(4) GroupNorm(2)", "needs an image")]
    public void A_block_that_does_not_fit_is_refused(string definition, string expected) =>
        Assert.Contains(expected, Assert.ThrowsAny<ArgumentException>(() => new Network(definition)).Message);

    [Fact]
    public void ResNet_learns_and_is_saved_in_version_two()
    {
        var fitted = Toy.Fit(Toy.Options("multiclass", Network.ResNet(2, 8, 8), passes: 8), Toy.Bars(200, channels: 2, side: 8));
        Assert.InRange(fitted.Error(Toy.Bars(100, channels: 2, side: 8, seed: 2)), 0, 0.05);
        Assert.Equal(2, fitted.Bytes[8]);
        Assert.Equal(Network.ResNet(2, 8, 8), NetworkFormat.FromBytes(fitted.Bytes).Architecture.Network);
    }
}
