apiVersion: apps/v1
kind: StatefulSet
metadata: {name: cardiostream-station}
spec:
  replicas: 1
  serviceName: cardiostream-station
  selector:
    matchLabels: {app: cardiostream-station}
  template:
    metadata:
      labels: {app: cardiostream-station}
    spec:
      automountServiceAccountToken: false
      enableServiceLinks: false
      terminationGracePeriodSeconds: 30
      securityContext: {runAsNonRoot: true, fsGroup: 10001, seccompProfile: {type: RuntimeDefault}}
      containers:
        - name: station
          image: cardiostream
          args: [station, --config=/settings/cardiostream.toml]
          envFrom: [{secretRef: {name: cardiostream-env, optional: true}}]
          securityContext: {allowPrivilegeEscalation: false, capabilities: {drop: [ALL]}}
          resources:
            requests: {cpu: 500m, memory: 1Gi}
          ports:
            - {name: https, containerPort: 8080}
          readinessProbe: {httpGet: {path: /healthz, port: https, scheme: HTTPS}, periodSeconds: 2}
          startupProbe: {tcpSocket: {port: https}, periodSeconds: 5, failureThreshold: 36}
          livenessProbe: {tcpSocket: {port: https}}
          volumeMounts:
            - {name: settings, mountPath: /settings}
            - {name: tls, mountPath: /tls}
            - {name: data, mountPath: /data}
      volumes:
        - {name: settings, configMap: {name: cardiostream}}
        - {name: tls, secret: {secretName: cardiostream-tls}}
  volumeClaimTemplates:
    - metadata: {name: data}
      spec: {accessModes: [ReadWriteOnce], resources: {requests: {storage: 20Gi}}}
---
apiVersion: v1
kind: Service
metadata: {name: cardiostream-station}
spec:
  selector: {app: cardiostream-station}
  ports:
    - {name: https, port: 443, targetPort: https}
