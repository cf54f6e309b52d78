using System.Globalization;
using System.Text.Json;
using Microsoft.ML.Snvrg.Networks.Model;

namespace Microsoft.ML.Snvrg.Tests.Networks;

public class NetworkTests
{
    private static readonly Network EveryLayer =
        Network.Input(3, 20, 30).Convolution(7, 3, stride: 2, padding: 1).Relu().MaxPool(2).AveragePool(3, stride: 1).Tanh().Dropout(0.1f)
            .Dense(9);

    [Theory]
    [InlineData(1, 28, 44_426)]
    [InlineData(3, 32, 62_006)]
    public void LeNet_has_its_known_number_of_parameters(int channels, int side, int parameters) =>
        Assert.Equal(parameters, new Architecture(Network.LeNet(channels, side, side), channels * side * side, 10).ParameterCount);

    [Fact]
    public void Shapes_and_offsets_follow_the_layers()
    {
        var layers = new Architecture(EveryLayer, 1800, 4).Layers;

        Shape[] shapes =
            [new(7, 10, 15), new(7, 10, 15), new(7, 5, 7), new(7, 3, 5), new(7, 3, 5), new(7, 3, 5), new(9, 1, 1), new(4, 1, 1)];
        Assert.Equal(shapes, layers.Select(layer => layer.Output));
        Assert.Equal(
            [(0, 189), (196, 1141), (1150, 1186)],
            layers.Where(layer => layer.FanIn > 0).Select(layer => (layer.WeightOffset, layer.BiasOffset)));
    }

    [Fact]
    public void Rectangular_windows_are_rows_by_columns_and_are_written_as_pairs()
    {
        var network = Network.Input(2, 9, 30).Convolution(4, (3, 7), (1, 2), (0, 3)).MaxPool((2, 3)).AveragePool((1, 2), (2, 1));

        Assert.Equal(
            [new(4, 7, 15), new(4, 3, 5), new Shape(4, 2, 4)], new Architecture(network, 540, 1).Layers[..3].Select(layer => layer.Output));
        Assert.Equal("Input(2,9,30) Convolution(4,(3,7),(1,2),(0,3)) MaxPool((2,3),(2,3)) AveragePool((1,2),(2,1))", network.Definition);
        Assert.Equal(network, new Network(network.Definition.Replace(",", " , ", StringComparison.Ordinal)));
    }

    [Fact]
    public void Pairs_of_equal_sides_are_the_square_layers() => Assert.Equal(
        "Input(2,1,9) Convolution(4,3,1,2) MaxPool(2,2)",
        Network.Input(2, 9).Convolution(4, (3, 3), padding: (2, 2)).MaxPool((2, 2)).Definition);

    [Fact]
    public void Signal_fits_any_length_and_grows_slowly_with_it() => Assert.All([1, 2, 3, 17, 96, 1001, 100_000], length =>
        Assert.InRange(new Architecture(Network.Signal(3, length), 3 * length, 5).ParameterCount, 100, 300_000));

    [Fact]
    public void Networks_are_values()
    {
        var start = Network.Input().Dense(128);

        Assert.Equal(Network.Mlp(), start.Relu().Dense(64).Relu());
        Assert.Equal(Network.Mlp(128).GetHashCode(), start.Relu().GetHashCode());
        Assert.NotEqual(start.Tanh(), start.Relu());
        Assert.Equal("Input() Dense(128)", start.ToString());
    }

    [Fact]
    public void A_network_survives_json_and_a_sweep_in_any_culture()
    {
        var (culture, odd) = (CultureInfo.CurrentCulture, (CultureInfo)CultureInfo.InvariantCulture.Clone());
        odd.NumberFormat.NumberDecimalSeparator = ",";
        CultureInfo.CurrentCulture = odd;
        try
        {
            var settings = new Settings { Network = EveryLayer.Dropout(0.25f) };

            Assert.EndsWith("Dense(9) Dropout(0.25)", settings.Network.Definition, StringComparison.Ordinal);
            Assert.Equal(settings, JsonSerializer.Deserialize<Settings>(JsonSerializer.Serialize(settings)));

            // AutoML's Parameter.FromObject keeps the public properties that have a setter, and AsType reads them back as JSON.
            var swept = typeof(Network).GetProperties()
                .Where(property => property.CanWrite)
                .ToDictionary(property => property.Name, property => property.GetValue(settings.Network));
            Assert.Equal(settings.Network, JsonSerializer.Deserialize<Network>(JsonSerializer.Serialize(swept)));
        }
        finally
        {
            CultureInfo.CurrentCulture = culture;
        }
    }

    [Theory]
    [InlineData("", "cannot be read")]
    [InlineData("Dense(3)", "cannot be read at \"Dense(3)\"")]
    [InlineData("Input() Sigmoid()", "cannot be read at \"Sigmoid()\"")]
    [InlineData("Input() Dense(3) and more", "cannot be read at \"and more\"")]
    [InlineData("Input() Dense(99999999999)", "cannot be read")]
    [InlineData("Input(0,5,5)", "channels is 0")]
    [InlineData("Input(70000,70000,70000)", "the limit is 16777216")]
    [InlineData("Input() Dense(-1)", "units is -1")]
    [InlineData("Input() Dropout(1)", "rate is 1")]
    [InlineData("Input() Dropout(NaN)", "rate is NaN")]
    [InlineData("Input() MaxPool(2,2)", "needs an image")]
    [InlineData("Input(1,9,9) Dense(4) Convolution(1,1,1,0)", "follows a dense layer")]
    [InlineData("Input(1,4,9) Convolution(2,5,1,0)", "only 4 x 9 pixels")]
    [InlineData("Input(1,9,9) Convolution(2,3,1,3)", "padding is 3, but must be from 0 to 2")]
    [InlineData("Input(1,9,9) AveragePool(2,0)", "stride is 0")]
    [InlineData("Input(1,1,96) Convolution(2,5,1,0)", "For a signal, give the window as (1, 5)")]
    [InlineData("Input(1,1,96) MaxPool((2,1),(1,1))", "has a 2 x 1 window, but its input is only 1 x 96")]
    [InlineData("Input(1,1,96) Convolution(2,(1,5),(1,1),(2,2))", "padding is (2,2), but must be from (0,0) to (0,4)")]
    [InlineData("Input(1,1,96) Convolution(2,(0,5),(1,1),(0,0))", "kernelSize is (0,5)")]
    [InlineData("Input(1,1,96) AveragePool((1,2),(1,2000))", "stride is (1,2000)")]
    [InlineData("Input(1,1,96) MaxPool((1,2),2)", "cannot be read at \"MaxPool((1,2),2)\"")]
    [InlineData("Input(1,1,96) MaxPool((1,2,3),(1,2))", "cannot be read")]
    [InlineData("Input(1,1,96) MaxPool((1,2),(1,2)", "cannot be read")]
    [InlineData("Input() Dense((3))", "cannot be read")]
    [InlineData("Input() Dense(10000) Dense(10000)", "100030000 parameters")]
    [InlineData("Input(1,4096,4096) Relu() Relu() Relu() Relu()", "83886080 values")]
    [InlineData("Input(1,2000,2000) Convolution(1,1000,1,0)", "works on 2002000000 values")]
    public void A_bad_network_is_refused_with_the_reason(string definition, string reason) =>
        Assert.Contains(reason, Assert.ThrowsAny<ArgumentException>(() => new Network(definition)).Message, StringComparison.Ordinal);

    [Fact]
    public void What_does_not_fit_the_data_or_the_limits_is_refused()
    {
        static void Refused(string reason, Func<object> make) =>
            Assert.Contains(reason, Assert.ThrowsAny<ArgumentException>(make).Message, StringComparison.Ordinal);

        Refused("1 x 28 x 28 = 784 values, but a row has 3072", () => new Architecture(Network.LeNet(1, 28, 28), 3072, 10));
        Refused("parameters", () => new Architecture(Network.Mlp(), 1_000_000, 2));
        Refused("0 outputs", () => new Architecture(Network.Mlp(), 5, 0));
        Refused("height is 15", () => Network.LeNet(1, 15, 28));
        Refused("256 layers", () => Network.Mlp([.. Enumerable.Repeat(2, 129)]));
    }

    [Fact]
    public void Starting_weights_follow_the_seed_and_the_fan_in()
    {
        var architecture = new Architecture(Network.Input().Dense(100).Dropout(0.1f).Relu().Dense(200).Tanh(), 400, 50);
        float[] parameters = architecture.Initialize(1);

        Assert.Equal(parameters, architecture.Initialize(1));
        Assert.NotEqual(parameters, architecture.Initialize(2));
        foreach (var (layer, variance) in architecture.Layers.Where(layer => layer.FanIn > 0).Zip([2.0 / 400, 1.0 / 100, 1.0 / 200]))
        {
            Assert.Equal(1, parameters[layer.WeightOffset..layer.BiasOffset].Average(weight => weight * weight) / variance, 0.04);
            Assert.Equal(new float[layer.BiasCount], parameters[layer.BiasOffset..layer.End]);
        }
    }

    public sealed record Settings
    {
        public Network Network { get; set; }
    }
}
