package billing;

import java.math.BigDecimal;
import java.util.List;
import java.util.Map;

import org.springframework.boot.SpringApplication;
import org.springframework.boot.autoconfigure.SpringBootApplication;
import org.springframework.boot.context.properties.ConfigurationProperties;
import org.springframework.boot.context.properties.EnableConfigurationProperties;

/** An ordinary client of a config server, which prints what Spring has bound and ends. */
@SpringBootApplication(proxyBeanMethods = false)
@EnableConfigurationProperties(Billing.Settings.class)
public class Billing {
    record Route(String path, int port) {}

    @ConfigurationProperties("billing")
    record Settings(List<String> hosts, List<String> retired, List<Route> routes, Map<String, Integer> limits,
            int pool, boolean audit, long account, BigDecimal rate, String password, String origin) {}

    public static void main(String[] args) {
        try (var context = SpringApplication.run(Billing.class, args)) {
            System.out.println(context.getBean(Settings.class));
        }
    }
}
